<?xml version='1.0' encoding='UTF-8'?>
<alto xmlns="http://www.loc.gov/standards/alto/ns-v4#">
  <!-- Synthetic: drawn by examples/draw_pages.py -->
  <Description>
    <MeasurementUnit>pixel</MeasurementUnit>
  </Description>
  <Layout>
    <Page ID="page" PHYSICAL_IMG_NR="1" WIDTH="1180" HEIGHT="1070">
      <PrintSpace>
        <TextBlock ID="block0">
          <TextLine ID="line0_0" BASELINE="480 105 536 106 592 105 648 105 704 104 760 104 816 103 872 102">
            <String CONTENT="An 1905, mois de Janvier"/>
          </TextLine>
        </TextBlock>
        <TextBlock ID="block1">
          <TextLine ID="line1_0" BASELINE="50 195 58 195 67 196 75 196 84 196 92 196 101 197 109 197">
            <String CONTENT="241"/>
          </TextLine>
        </TextBlock>
        <TextBlock ID="block2">
          <TextLine ID="line2_0" BASELINE="50 351 60 351 69 352 79 352 88 352 98 353 107 353 117 353">
            <String CONTENT="242"/>
          </TextLine>
        </TextBlock>
        <TextBlock ID="block3">
          <TextLine ID="line3_0" BASELINE="50 507 59 507 69 508 78 508 87 508 96 509 106 509 115 509">
            <String CONTENT="243"/>
          </TextLine>
        </TextBlock>
        <TextBlock ID="block4">
          <TextLine ID="line4_0" BASELINE="50 663 59 663 68 664 77 664 87 664 96 665 105 665 114 665">
            <String CONTENT="244"/>
          </TextLine>
        </TextBlock>
        <TextBlock ID="block5">
          <TextLine ID="line5_0" BASELINE="50 819 59 819 68 820 77 820 87 820 96 821 105 821 114 821">
            <String CONTENT="245"/>
          </TextLine>
        </TextBlock>
        <TextBlock ID="block6">
          <TextLine ID="line6_0" BASELINE="165 199 190 200 215 201 240 201 264 202 289 203 314 203 339 204">
            <String CONTENT="Procuration"/>
          </TextLine>
        </TextBlock>
        <TextBlock ID="block7">
          <TextLine ID="line7_0" BASELINE="165 355 188 356 210 357 233 357 255 358 278 358 300 359 323 359">
            <String CONTENT="Inventaire"/>
          </TextLine>
        </TextBlock>
        <TextBlock ID="block8">
          <TextLine ID="line8_0" BASELINE="165 511 183 512 200 512 218 513 235 513 253 514 270 514 288 515">
            <String CONTENT="Mariage"/>
          </TextLine>
        </TextBlock>
        <TextBlock ID="block9">
          <TextLine ID="line9_0" BASELINE="165 667 186 668 207 668 228 669 248 670 269 670 290 671 311 671">
            <String CONTENT="Quittance"/>
          </TextLine>
        </TextBlock>
        <TextBlock ID="block10">
          <TextLine ID="line10_0" BASELINE="165 823 186 824 208 824 229 825 250 826 271 826 293 827 314 827">
            <String CONTENT="Testament"/>
          </TextLine>
        </TextBlock>
        <TextBlock ID="block11">
          <TextLine ID="line11_0" BASELINE="400 205 496 205 592 205 688 205 783 203 879 202 975 201 1071 200">
            <String CONTENT="Bernard (par Jean) à Paris, rue de Rivoli 12,"/>
          </TextLine>
          <TextLine ID="line11_1" BASELINE="400 257 477 257 554 257 631 257 709 256 786 255 863 254 940 253">
            <String CONTENT="pour vendre une maison à Versailles"/>
          </TextLine>
        </TextBlock>
        <TextBlock ID="block12">
          <TextLine ID="line12_0" BASELINE="400 361 490 361 579 361 669 361 758 360 848 358 937 357 1027 356">
            <String CONTENT="Moreau (après le décès de Marie) veuve de"/>
          </TextLine>
          <TextLine ID="line12_1" BASELINE="400 413 484 413 567 413 651 413 735 412 819 411 902 409 986 409">
            <String CONTENT="Pierre Durand, demeurant à Vincennes"/>
          </TextLine>
        </TextBlock>
        <TextBlock ID="block13">
          <TextLine ID="line13_0" BASELINE="400 517 480 517 560 517 640 517 720 516 800 515 880 514 960 513">
            <String CONTENT="Lambert (entre Paul) employé à Paris,"/>
          </TextLine>
          <TextLine ID="line13_1" BASELINE="400 569 478 569 557 569 635 569 713 568 791 567 870 566 948 565">
            <String CONTENT="et Louise Girard, couturière à Pantin"/>
          </TextLine>
        </TextBlock>
        <TextBlock ID="block14">
          <TextLine ID="line14_0" BASELINE="400 673 488 673 577 673 665 673 754 672 842 670 931 669 1019 668">
            <String CONTENT="Fournier (par Charles) marchand de vins,"/>
          </TextLine>
          <TextLine ID="line14_1" BASELINE="400 725 496 725 593 725 689 724 786 723 882 722 979 721 1075 720">
            <String CONTENT="à Eugène Petit, de la somme de 2000 francs"/>
          </TextLine>
        </TextBlock>
        <TextBlock ID="block15">
          <TextLine ID="line15_0" BASELINE="400 829 480 829 560 829 640 829 721 828 801 827 881 826 961 825">
            <String CONTENT="Rousseau (de Jeanne) sans profession,"/>
          </TextLine>
          <TextLine ID="line15_1" BASELINE="400 881 485 881 570 881 655 881 741 880 826 879 911 877 996 876">
            <String CONTENT="demeurant à Paris, avenue de Clichy 48"/>
          </TextLine>
        </TextBlock>
        <TextBlock ID="block16">
          <TextLine ID="line16_0" BASELINE="700 1029 755 1029 811 1028 866 1027 922 1026 977 1026 1033 1025 1088 1025">
            <String CONTENT="SYNTHETIC EXAMPLE"/>
          </TextLine>
        </TextBlock>
      </PrintSpace>
    </Page>
  </Layout>
</alto>
