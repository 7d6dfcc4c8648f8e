document.body.append("motebed");
document.body.dataset.ready = "";
